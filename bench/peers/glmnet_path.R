# Usage: Rscript glmnet_path.R FOLDER N P FAMILY STORAGE WORK, where WORK is "path" or "cv"
if (!suppressMessages(require(glmnet, quietly = TRUE))) quit(status = 3)
given <- commandArgs(trailingOnly = TRUE)
n <- as.integer(given[2])
p <- as.integer(given[3])
read <- function(name, what, size) {
  path <- file.path(given[1], name)
  readBin(path, what, file.size(path) / size, size)
}
X <- switch(given[5],
  sparse = Matrix::sparseMatrix(
    i = read("indices", "integer", 4), p = read("indptr", "integer", 4),
    x = read("X", "double", 8), dims = c(n, p), index1 = FALSE
  ),
  int8 = as.double(read("X", "integer", 1)),
  float32 = read("X", "double", 4),
  float64 = read("X", "double", 8)
)
if (given[5] != "sparse") dim(X) <- c(n, p)
y <- read("y", "double", 8)
invisible(gc())
cat("ready\n")
flush(stdout())
set.seed(0)
work <- if (given[6] == "cv") cv.glmnet else glmnet
seconds <- system.time(
  fit <- work(X, y, family = given[4], nlambda = 50, lambda.min.ratio = 0.01),
  gcFirst = FALSE
)[["elapsed"]]
cat("seconds", seconds, "\n")
flush(stdout())
if (given[6] == "cv") quit()
if (fit$jerr != 0) stop("the path is incomplete")
writeBin(as.vector(as.matrix(coef(fit))), file.path(given[1], "path"))
