# Writes the files beside it, from simulated values. Run it in this folder, once with SeuratObject 4 and
# SingleCellExperiment (Debian: r-cran-seuratobject, r-bioc-singlecellexperiment) and once with
# SeuratObject 5 (conda-forge: r-seuratobject, r-arrow):
#
#     Rscript write.R
#
# counts.csv, cells.csv and pca.csv are the right answers.
suppressPackageStartupMessages({
  library(Matrix)
  library(SeuratObject)
})
set.seed(1)
genes <- c("Actb", "Sox2", "Nanog", "mt-Co1", paste0("Gene", 5:20))
ids <- sprintf("ENSMUSG%011d", seq_along(genes))
barcodes <- replicate(36, paste0(paste(sample(c("A", "C", "G", "T"), 16, TRUE), collapse = ""), "-1"))
dense <- matrix(rpois(20 * 36, 4), 20, dimnames = list(genes, barcodes))
counts <- as(dense, "CsparseMatrix")
logged <- as(log1p(t(t(dense) / colSums(dense)) * 1e4), "CsparseMatrix")
pca <- matrix(round(rnorm(36 * 3), 2), 36, dimnames = list(barcodes, paste0("PC_", 1:3)))
cells <- data.frame(
  day = factor(rep(c("D0", "D2", "D10"), each = 12), c("D0", "D2", "D10")),
  cell_type = rep(c("stem", "M\u00fcller glia", NA), 12),
  hours = rep(c(0L, 48L, 240L), each = 12),
  plate = c(NA, 2:36),
  score = c(NA, seq(0.5, 17.5, 0.5)),
  doublet = c(TRUE, NA, rep(FALSE, 34)),
  date = as.Date("2024-02-28") + rep(c(0, 2, 10), each = 12),
  row.names = barcodes
)
tags <- function(names) as(matrix(rpois(length(names) * 36, 500), length(names), dimnames = list(names, barcodes)), "CsparseMatrix")

# Other assays, reductions, and the odd things that years of analysis leave in an object.
analysed <- function(object) {
  object[["ADT"]] <- CreateAssayObject(tags(c("CD3", "CD4", "CD8")))
  object[["HTO"]] <- CreateAssayObject(tags(c("A", "B")))
  object[["SCT"]] <- CreateAssayObject(counts[1:15, ] * 2)
  object[["integrated"]] <- CreateAssayObject(data = as.matrix(logged[1:10, ]) - 5)
  DefaultAssay(object) <- "integrated"
  object[["pca"]] <- CreateDimReducObject(pca, key = "PC_", assay = "integrated")
  object[["umap"]] <- CreateDimReducObject(`colnames<-`(pca[, 2:3], c("UMAP_1", "UMAP_2")), key = "UMAP_", assay = "RNA")
  Idents(object) <- rep(c("early", "late"), each = 18)
  promising <- (function(unused) compiler::cmpfun(function(x) for (i in x) if (i > 1) print(i + unused)))(1 + 2)
  object@misc <- list(
    as.raw(1:3), 1i, promising, identity, sum, y ~ x, as.environment("package:stats"), new("externalptr"),
    as.character(1:5), sort(c(2, 1)), Sys.Date() - Sys.Date()
  )
  object
}

if (packageVersion("SeuratObject") < "5") {
  write.csv(dense, "counts.csv")
  write.csv(cells, "cells.csv", fileEncoding = "UTF-8")
  write.csv(pca, "pca.csv")
  write.table(dense, "counts.txt")
  write.table(cells, "cells.txt", fileEncoding = "UTF-8")
  write.table(data.frame(gene = genes, dense, row.names = NULL), "counts_numbered.txt")
  write.table(data.frame(cell = barcodes, cells, row.names = NULL), "cells_numbered.txt", fileEncoding = "UTF-8")

  plain <- CreateSeuratObject(counts, meta.data = cells)
  object <- SetAssayData(plain, "data", logged)
  object <- SetAssayData(object, "scale.data", t(scale(t(as.matrix(logged[1:5, ])))))
  saveRDS(analysed(object), "seurat4.rds")
  saveRDS(plain, "seurat4_format2.rds", version = 2, compress = "bzip2")
  only_logged <- CreateSeuratObject(CreateAssayObject(data = logged), meta.data = cells)
  saveRDS(only_logged, "seurat4_logged.rds", compress = "xz")
  save(plain, genes, file = "workspace.RData")
  saveRDS(lapply(split(barcodes, cells$day), function(kept) plain[, kept]), "list.rds")
  saveRDS(counts, "dgCMatrix.rds")
  saveRDS(as(counts, "TsparseMatrix"), "dgTMatrix.rds")
  saveRDS(dense, "matrix.rds", compress = FALSE)
  saveRDS(as.data.frame(dense), "data_frame.rds")
  saveRDS(cells, "cells.rds")

  suppressPackageStartupMessages(library(SingleCellExperiment))
  by_id <- function(values) `rownames<-`(values, ids)
  sce <- SingleCellExperiment(
    list(logcounts = by_id(logged), counts = by_id(counts)),
    colData = cells, rowData = DataFrame(ID = ids, Symbol = genes), reducedDims = list(PCA = pca, UMAP = pca[, 2:3]),
    altExps = list(ADT = SingleCellExperiment(list(counts = tags(c("CD3", "CD4", "CD8")))))
  )
  sce$nested <- DataFrame(a = 1:36, b = 36:1)
  sce$lane <- Rle(rep(c("x", "y"), each = 18))
  saveRDS(sce, "sce.rds")
  mainExpName(sce) <- "RNA"
  saveRDS(swapAltExp(sce, "ADT"), "sce_swapped.rds")
  # As DropletUtils::read10xCounts leaves it, with genomic ranges added.
  ranges <- GRanges("chr1", IRanges(1:20, width = 5), Symbol = genes, Type = "Gene Expression")
  unnamed <- SingleCellExperiment(
    list(counts = unname(dense)), colData = DataFrame(Barcode = barcodes, cells, row.names = NULL),
    rowRanges = setNames(ranges, ids)
  )
  saveRDS(unnamed, "sce_ranges.rds")
  saveRDS(SummarizedExperiment(list(dense), colData = cells), "summarized.rds")
  assay(sce, "counts") <- DelayedArray::DelayedArray(by_id(counts)) * 2
  saveRDS(sce, "sce_delayed.rds")
} else {
  plain <- CreateSeuratObject(counts, meta.data = cells)
  object <- plain
  LayerData(object, "data") <- logged
  LayerData(object, "scale.data") <- t(scale(t(as.matrix(logged[1:5, ]))))
  saveRDS(analysed(object), "seurat5.rds")
  object[["RNA"]] <- split(object[["RNA"]], rep(c("b.1", "a", "c"), 12))
  saveRDS(object, "seurat5_split.rds")
  # Each sample lacks a gene, as after CreateSeuratObject(min.cells = ).
  parts <- lapply(1:3, function(at) {
    kept <- (at - 1) * 12 + 1:12
    CreateSeuratObject(counts[-(17 + at), kept], meta.data = cells[kept, ])
  })
  saveRDS(merge(parts[[1]], parts[-1], add.cell.ids = c("D0", "D2", "D10")), "seurat5_merged.rds")
  # What CreateSeuratObject makes of Read10X's list.
  both <- list(`Gene Expression` = counts, `Antibody Capture` = tags(c("CD3", "CD4", "CD8")))
  saveRDS(CreateSeuratObject(both, meta.data = cells), "seurat5_antibody_layer.rds")
  # Samples named like tags, a column from the arrow package, clock times, and a list nested 3,000 deep.
  odd <- plain
  odd[["RNA"]] <- split(odd[["RNA"]], rep(c("ctrl", "CRISPR_d2", "HTO-B"), 12))
  arrow::write_parquet(cells["hours"], parquet <- tempfile())
  odd@meta.data$hours <- arrow::read_parquet(parquet)$hours
  odd$when <- as.POSIXct(rep(c("2024-03-29", "2024-04-02"), 18), tz = "Europe/Berlin")
  odd@misc <- Reduce(function(inner, n) list(inner), 1:3000, list())
  saveRDS(odd, "seurat5_odd.rds")
  # What saveRDS makes of Bioconductor's DataFrame.
  saveRDS(structure(list(), class = "DFrame", listData = as.list(cells), rownames = barcodes), "dframe.rds")
  # A stand-in for BPCells, whose layers hold only the name of a folder.
  setClass("MatrixDir", representation(dir = "character"))
  plain@assays$RNA@layers$counts <- new("MatrixDir", dir = "counts_on_disk")
  saveRDS(plain, "seurat5_on_disk.rds")
}
