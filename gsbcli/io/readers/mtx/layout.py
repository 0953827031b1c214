"""Find a Matrix Market file among a pipeline's outputs, and the lists of its genes and cells."""

import re
from dataclasses import dataclass
from difflib import SequenceMatcher
from pathlib import Path

from gsbcli.config.inputs import DataSettings
from gsbcli.errors import UsageError, listing
from gsbcli.io.readers.assays import pick_assay

_PACKED = r"(?:\.(?:gz|bz2|xz))?"
_MATRIX = re.compile(rf"(.*)\.mtx{_PACKED}")
_LIST = re.compile(rf"(.*?)(?:\.(?:tsv|csv|txt)|(?<=names)){_PACKED}")
# Cell Ranger's count, aggr and multi put `filtered*` or `sample_*` in one of these.
_CELL_RANGER = [
    f"{outs}{sample}{count}"
    for outs in ("", "outs/")
    for sample in ("", "per_sample_outs/*/")
    for count in ("", "count/")
]
_CELL_RANGER_CELLS = ("filtered*", "sample_filtered*", "sample_feature*")
_STAR = ("Gene*/filtered/", "*Solo.out/Gene*/filtered/")
_STAR_RAW = ("Gene*/raw/", "*Solo.out/Gene*/raw/")
# Where the pipelines put their matrices, with filtered cells first.
_PLACES = (
    "",
    *(
        f"{place}{name}/{genome}"
        for place in _CELL_RANGER
        for name in _CELL_RANGER_CELLS
        for genome in ("", "*/")
    ),
    *("DGE_filtered/", "all-*/DGE_filtered/", "output*/all-*/DGE_filtered/"),  # Parse
    *("counts_filtered/", "counts_unfiltered/"),  # kb count
    *("alevin/", "af_quant/alevin/"),  # alevin-fry, simpleaf
    *_STAR,
    "*RSEC_MolsPerCell_MEX/",  # BD Rhapsody, unzipped
)
# Files that hold a matrix with its lists. They come before the places of last resort.
_WHOLE_FILES = (
    *(f"{place}*filtered_*bc_matri*.h5" for place in _CELL_RANGER),
    *("*RSEC_MolsPerCell_MEX.zip", "Combined_*RSEC_MolsPerCell.csv*", "*RSEC_MolsPerCell.csv*"),
)
_LAST_RESORT = (*_STAR_RAW, "*/", "*/DGE_filtered/", "*/filtered*/", "*/sample_f*/", "*/count/sample_f*/")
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
    def prefixes(self) -> Path | None:
        """With batches, kb names a cell by its line of this list, followed by its barcode."""
        path = self.cells.with_name(self.cells.name.replace("barcodes.", "barcodes.prefix."))
        return path if path != self.cells and path.is_file() else None

    @property
    def paths(self) -> list[Path]:
        return [path for path in (self.matrix, self.genes, self.cells, self.symbols, self.prefixes) if path]


def find_matrices(path: Path, settings: DataSettings) -> dict[str, MatrixFiles]:
    """One matrix under "", or the spliced, unspliced and ambiguous parts of one.

    `path` is a matrix, its folder, or the pipeline's folder above that.
    """
    matrices = _search(path, settings) if path.is_dir() else {"": path}
    return {layer: _with_lists(matrix) for layer, matrix in matrices.items()}


def file_within(path: Path) -> Path:
    """The .h5, .zip or table that stands for a pipeline's folder with no .mtx; else `path` itself."""
    if not path.is_dir() or any(any(path.glob(f"{place}*.mtx*")) for place in _PLACES):
        return path
    for pattern in _WHOLE_FILES:
        found = sorted(file for file in path.glob(pattern) if not file.name.startswith("."))
        if len(found) > 1:
            names = listing([file.relative_to(path) for file in found], 4)
            raise UsageError(f"{path} holds several matrices: {names}.\nGive each as an input of its own.")
        if found:
            return found[0]
    return path


def _stem(matrix: Path) -> str:
    match = _MATRIX.fullmatch(matrix.name)
    return match[1] if match else matrix.stem


def _search(folder: Path, settings: DataSettings) -> dict[str, Path]:
    for place in (*_PLACES, *_LAST_RESORT):
        samples: dict[Path, dict[str, Path]] = {}
        for file in sorted(folder.glob(f"{place}*.mtx*")):
            if not _MATRIX.fullmatch(file.name) or file.name.startswith(("._", "UniqueAndMult")):
                continue
            part = _PART.fullmatch(_stem(file))
            sample = re.sub("[._-]$", "", part[1]) if part else _stem(file)
            parts = samples.setdefault(file.parent / f"{sample}.mtx", {})
            if not part or part[2]:  # kb's sums of the parts are not needed
                parts[_LAYERS.get(part[2], part[2]) if part else ""] = file
        found = [{"": parts[""]} if "" in parts else parts for parts in samples.values() if parts]
        if place:
            found = [parts for parts in found if min(parts.values()).parent.name == settings.genome] or found
        ways = {
            min(parts.values()).parent.parent.name: parts for parts in found if place in _STAR + _STAR_RAW
        }
        if len(ways) == len(found) > 1:  # STARsolo counted in several ways
            return ways[pick_assay(list(ways), settings.assay, str(folder))]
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
                likeness = SequenceMatcher(None, matrix.name, file.name).ratio()  # D1.5 is not D1_5
                found.append((-len(rest), rank, -likeness, file))
    return min(found)[-1] if found else None


def _words(name: str) -> str:
    """A sign stays with its word, since GFP+ and GFP- are two samples."""
    return " ".join(re.sub(r"[_.]|(?<=[^\s_.])-(?=[^\W_])|(?<=[+)])(?=\w)", " ", name.lower()).split())
