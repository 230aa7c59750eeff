# Usage: Rscript susie.R fit FILE N, where FILE has the columns of X and then y; or susie.R locus FILE
if (!suppressMessages(require(susieR, quietly = TRUE))) quit(status = 3)
given <- commandArgs(trailingOnly = TRUE)
if (given[1] == "locus") {
  data(N3finemapping)
  writeBin(as.double(N3finemapping$X), given[2])
  cat(nrow(N3finemapping$X))
  quit()
}
columns <- matrix(readBin(given[2], "double", file.size(given[2]) / 8), as.integer(given[3]))
fit <- suppressMessages(susie(columns[, -ncol(columns)], columns[, ncol(columns)]))
for (members in fit$sets$cs) cat(members - 1, "\n")
