"""Find a Matrix Market file among a pipeline's outputs, and the lists of its genes and cells."""

import re
from dataclasses import dataclass
from pathlib import Path

from gsbcli.errors import UsageError, listing

_PACKED = r"(?:\.(?:gz|bz2|xz))?"
_MATRIX = re.compile(rf"(.*)\.mtx{_PACKED}")
_LIST = re.compile(rf"(.*?)(?:\.(?:tsv|csv|txt)|(?<=names)){_PACKED}")
# Where the pipelines put their matrices, with filtered cells first.
_PLACES = (
    "",
    *("filtered*/", "filtered*/*/", "outs/filtered*/", "outs/filtered*/*/"),  # Cell Ranger
    *("sample_filtered*/", "count/sample_filtered*/"),  # cellranger multi
    *("DGE_filtered/", "all-*/DGE_filtered/"),  # Parse
    *("counts_filtered/", "counts_unfiltered/"),  # kb count
    *("alevin/", "af_quant/alevin/"),  # alevin-fry, simpleaf
    *(
        "Gene/filtered/",
        "GeneFull*/filtered/",
        "*Solo.out/Gene/filtered/",
        "*Solo.out/GeneFull*/filtered/",
    ),  # STAR
    *("*/", "*/DGE_filtered/", "*/filtered*/"),
)
# What a list is called, best first. alevin's has cells in its rows; R's rownames are genes.
_GENES = ("features", "all genes", "genes", "cols", "rownames", "gene annotation", "gene metadata")
_SYMBOLS = ("genes names", "gene names", "genenames")
_CELLS = (
    "barcodes",
    "cell metadata",
    "rows",
    "colnames",
    "cells",
    "cell names",
    "cell annotation",
    "metadata",
)
_PART = re.compile(
    r"(.*?)(?:(?<![a-z])(spliced|unspliced|ambiguous|mature|nascent)|(?<=\.)(?:cell|nucleus|total))"
)
_LAYERS = {"mature": "spliced", "nascent": "unspliced"}
_CELLS_IN_ROWS = re.compile(r"count_matrix|DGE|cells_x_|quants_mat|output$|^(un)?spliced$")


@dataclass(frozen=True)
class MatrixFiles:
    matrix: Path
    genes: Path
    cells: Path
    symbols: Path | None  # a line for each gene, or a table from ids to symbols

    @property
    def usually_cells_in_rows(self) -> bool:
        return bool(_CELLS_IN_ROWS.search(_stem(self.matrix))) and ".tsv" not in self.cells.suffixes

    @property
    def paths(self) -> list[Path]:
        return [path for path in (self.matrix, self.genes, self.cells, self.symbols) if path]


def find_matrices(path: Path, genome: str | None) -> dict[str, MatrixFiles]:
    """One matrix under "", or the spliced, unspliced and ambiguous parts of one.

    `path` is a matrix, its folder, or the pipeline's folder above that.
    """
    matrices = _search(path, genome) if path.is_dir() else {"": path}
    return {layer: _with_lists(matrix) for layer, matrix in matrices.items()}


def _stem(matrix: Path) -> str:
    match = _MATRIX.fullmatch(matrix.name)
    return match[1] if match else matrix.stem


def _search(folder: Path, genome: str | None) -> dict[str, Path]:
    for place in _PLACES:
        samples: dict[Path, dict[str, Path]] = {}
        for file in sorted(folder.glob(f"{place}*.mtx*")):
            if not _MATRIX.fullmatch(file.name) or file.name.startswith(("._", "UniqueAndMult")):
                continue
            part = _PART.fullmatch(_stem(file))
            parts = samples.setdefault(
                file.parent / f"{part[1].rstrip('._-') if part else _stem(file)}.mtx", {}
            )
            if not part or part[2]:  # kb's sums of the parts are not needed
                parts[_LAYERS.get(part[2], part[2]) if part else ""] = file
        found = [{"": parts[""]} if "" in parts else parts for parts in samples.values() if parts]
        if place:
            found = [parts for parts in found if min(parts.values()).parent.name == genome] or found
        if len(found) == 1:
            return found[0]
        if found:
            names = [min(parts.values()).relative_to(folder) for parts in found]
            raise UsageError(
                f"{folder} holds several matrices: {listing(names, 4)}.\n"
                "Give each sample's as an input of its own, or pick a genome's folder with `genome=`."
            )
    if any(folder.glob("**/quants_mat.gz")):
        raise UsageError(f"{folder} holds alevin's binary matrix. Quantify with its option for .mtx output.")
    files = sorted(file.name for file in folder.iterdir() if not file.name.startswith("."))
    raise UsageError(
        f"{folder} is a folder, but holds neither a matrix (.mtx) nor a zarr store. "
        f"It has: {listing(files, 6)}.\n"
        "Give the file or folder that holds the counts."
    )


def _with_lists(matrix: Path) -> MatrixFiles:
    genes, symbols, cells = (_list_for(matrix, names) for names in (_GENES, _SYMBOLS, _CELLS))
    if not (genes or symbols):  # GEO often has one list of genes for all of a study's samples
        shared = [file for name in ("features", "genes") for file in matrix.parent.glob(f"*{name}.tsv*")]
        genes = shared[0] if len(shared) == 1 and not _list_for(shared[0], _CELLS) else None
    if not genes:
        genes, symbols = symbols, None
    if not (genes and cells):
        what = (
            "cells, such as barcodes.tsv or cell_metadata.csv"
            if genes
            else "genes, such as features.tsv or genes.txt"
        )
        raise UsageError(f"{matrix} needs a list of its {what}, beside it, and there is none.")
    tables = [
        folder / name
        for folder in matrix.absolute().parents[:3]
        for name in ("gene_id_to_name.tsv", "t2g.txt", "transcripts_to_genes.txt")
        if ".txt" in genes.suffixes  # kb and alevin-fry list only ids
    ]
    return MatrixFiles(matrix, genes, cells, symbols or next(filter(Path.is_file, tables), None))


def _list_for(matrix: Path, names: tuple[str, ...]) -> Path | None:
    """The file with one of `names` whose other words, such as GEO's sample, best fit the matrix's."""
    own, found = _words(matrix.name).split(), []
    for file in matrix.parent.iterdir():
        match = _LIST.fullmatch(file.name)
        for rank, name in enumerate(names if match and not file.name.startswith(".") else ()):
            before, hit, after = f" {_words(match[1])} ".rpartition(f" {name} ")  # type: ignore[index]
            rest, remaining = f"{before} {after}".split(), iter(own)
            if hit and all(word in remaining for word in rest) and file.is_file():
                found.append((-len(rest), rank, file))
    return min(found)[2] if found else None


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name.lower()))
