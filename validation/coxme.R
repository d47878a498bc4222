# coxme as its users call it, but with no sparse approximation.
suppressWarnings(suppressMessages(library(coxme)))

# held: one vector of variances for each term, and then the fit is run to convergence; or NULL, for
# coxme's own search. kinship: NULL, or a matrix for the first term, whose levels are 0, 1, ...
coxme_exactly <- function(formula, data, ties, weighted, kinship, held) {
  arguments <- list(as.formula(formula), data, ties = ties, control = coxme.control(
    eps = 1e-12, toler.chol = 1e-14, iter.max = 100, sparse = c(Inf, 0), varinit = 0.2, corinit = 0
  ))
  if (weighted) arguments$weights <- data$w
  if (!is.null(held)) arguments$vfixed <- held
  if (!is.null(kinship)) {
    ids <- seq_len(nrow(kinship)) - 1
    related <- coxmeMlist(list(structure(as.matrix(kinship), dimnames = list(ids, ids))))
    others <- lengths(gregexpr("|", formula, fixed = TRUE)) - 1
    arguments$varlist <- c(list(related), replicate(others, coxmeFull(), simplify = FALSE))
  }
  fit <- do.call(coxme, arguments)
  list(
    coef = fixef(fit), se = sqrt(diag(as.matrix(vcov(fit)))), loglik = fit$loglik[[2]],
    effects = lapply(ranef(fit), function(b) list(levels = rownames(as.matrix(b)), values = c(b)))
  )
}
