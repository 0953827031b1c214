# limma-voom on one label's pseudobulks: Rscript voom.R FOLDER
# Each NAME.csv has a row for each sample: its time, arm and replicate, and then its counts. NAME.p gets the
# p-value of each gene, for a difference between the arms at any time.
suppressMessages(library(edgeR))
for (file in Sys.glob(file.path(commandArgs(TRUE)[1], "*.csv"))) {
  table <- read.csv(file)
  counts <- t(table[, -(1:3)])
  at <- outer(table$time, unique(table$time), "==") * 1
  replicates <- factor(table$replicate)
  is_paired <- any(table$replicate[table$treated == 1] %in% table$replicate[table$treated == 0])
  design <- cbind(at * table$treated, at, if (is_paired) model.matrix(~replicates)[, -1])
  kept <- filterByExpr(counts, design)
  logs <- voom(calcNormFactors(DGEList(counts[kept, ])), design)
  if (ncol(at) > 1) { # a dish is sampled at every time
    likeness <- duplicateCorrelation(logs[seq(1, nrow(logs), 10), ], design, block = replicates)
    fit <- lmFit(logs, design, block = replicates, correlation = likeness$consensus.correlation)
  } else {
    fit <- lmFit(logs, design)
  }
  p <- rep(NA, nrow(counts))
  p[kept] <- topTable(eBayes(fit, robust = TRUE), seq_len(ncol(at)), Inf, sort.by = "none")$P.Value
  write.table(p, sub("csv$", "p", file), row.names = FALSE, col.names = FALSE)
}
