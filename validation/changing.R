# R's answers for a model with tt(). `functions` has one R expression in x and t for each tt term.
suppressMessages(library(survival))

r_changing <- function(formula, functions, data, ties, weighted, eps) {
  tt <- lapply(strsplit(functions, ";")[[1]], function(body)
    eval(parse(text = paste("function(x, t, ...)", body))))
  arguments <- list(
    as.formula(formula), quote(data), ties = ties, robust = FALSE,
    control = coxph.control(eps = eps, toler.chol = eps / 10, iter.max = 300)
  )
  if (length(tt)) arguments$tt <- tt
  if (weighted) arguments$weights <- quote(w)
  environment(arguments[[1]]) <- environment()
  fit <- suppressWarnings(do.call("coxph", arguments))
  own <- !grepl("^(gamma|gauss|t):", names(coef(fit)))
  Filter(length, list(
    coef = coef(fit)[own], se = sqrt(diag(fit$var))[own], loglik = tail(fit$loglik, 1),
    log_frailty = c(fit$frail, coef(fit)[!own]), term_df = fit$df,
    frailty_se = sqrt(c(fit$fvar, diag(fit$var)[!own])),
    marginal_loglik = fit$history[[1]]$c.loglik, concordance = fit$concordance[["concordance"]]
  ))
}

# R has no residuals by row, tests or curves after tt(), so these come from split rows.
r_split <- function(formula, long, ties, weighted, path) {
  long$case <- if (weighted) as.numeric(long$w) else 1
  fit <- coxph(
    as.formula(formula), long, weights = case, ties = ties, robust = FALSE, model = TRUE,
    control = coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100)
  )
  by_row <- function(kind) residuals(fit, kind, collapse = long$row)
  curve <- survfit(fit, newdata = path, id = row, ctype = 1 + (ties == "efron"), se.fit = FALSE)
  list(
    coef = coef(fit), se = sqrt(diag(fit$var)), martingale = by_row("martingale"),
    score = by_row("score"), dfbeta = by_row("dfbeta"), schoenfeld = residuals(fit, "schoenfeld"),
    ph_test = cox.zph(fit, transform = "identity")$table[c("x", "z"), "chisq"],
    times = curve$time, cumhaz = curve$cumhaz
  )
}
