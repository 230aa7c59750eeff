# Usage: Rscript glmnet.R FOLDER N P FAMILY
if (!suppressMessages(require(glmnet, quietly = TRUE))) quit(status = 3)
given <- commandArgs(trailingOnly = TRUE)
n <- as.integer(given[2])
p <- as.integer(given[3])
family <- given[4]
X <- matrix(readBin(file.path(given[1], "X"), "double", n * p), n, p)
y <- readBin(file.path(given[1], "y"), "double", 2 * n)
# glmnet refuses a time of 0. Only the order of the times matters.
if (family == "cox") y <- cbind(time = y[1:n] + 1, status = y[n + 1:n])
cat("ready\n")
flush(stdout())
spent <- 0
for (run in 1:3) {
  set.seed(0)
  seconds <- system.time(
    cv.glmnet(X, y, family = family, nfolds = 10, nlambda = 50, lambda.min.ratio = 0.01)
  )[["elapsed"]]
  cat("seconds", seconds, "\n")
  flush(stdout())
  spent <- spent + seconds
  if (spent > 4) break
}
