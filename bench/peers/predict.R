# Usage: Rscript predict.R FOLDER N P FAMILY
# Each column of `folds` is a split: a fold number for a training row, and 0 for a test row.
suppressMessages(library(glmnet))
given <- commandArgs(trailingOnly = TRUE)
n <- as.integer(given[2])
family <- given[4]
read <- function(name) {
  path <- file.path(given[1], name)
  matrix(readBin(path, "double", file.size(path) / 8), n)
}
X <- read("X")
y <- read("y")
folds <- read("folds")
# glmnet refuses a time of 0. Only the order of the times matters.
if (family == "cox") y <- cbind(time = y[, 1] + 1, status = y[, 2])
found <- NULL
for (split in seq_len(ncol(folds))) {
  train <- folds[, split] > 0
  for (alpha in c(1, 0.5, 0)) {
    fit <- suppressWarnings(cv.glmnet(
      X[train, ], y[train, ], family = family, alpha = alpha, foldid = folds[train, split],
      nlambda = 50, lambda.min.ratio = if (alpha > 0) 0.01 else 1e-5
    ))
    found <- c(found, predict(fit, X, s = "lambda.min"))
  }
  # A ridge fit lies in the span of the training rows. On those orthogonal columns glmnet converges
  # even at tiny penalties, so the grid can be wide enough for any data.
  varies <- apply(X[train, ], 2, sd) > 0
  Z <- scale(X[, varies], colMeans(X[train, varies]), apply(X[train, varies], 2, sd))
  Z <- Z %*% svd(Z[train, ], nu = 0)$v
  unit <- if (family == "gaussian") sd(y[train, ]) else 1
  fit <- suppressWarnings(cv.glmnet(
    Z[train, ], y[train, ], family = family, alpha = 0, foldid = folds[train, split],
    standardize = FALSE, lambda = unit * sum(varies) / sum(train) * 10^seq(3, -7, length.out = 61)
  ))
  found <- c(found, predict(fit, Z, s = "lambda.min"))
}
writeBin(found, file.path(given[1], "predictors"))
