# What R's survival package gives for a model. The frozen values and the live validation share it.
suppressMessages({library(survival); library(splines)})

# `model` is a formula's text without its frailty; `frailty` is NULL or a call such as frailty(id).
# The sparse iteration converges slowly, so it runs until the likelihood stops changing at all.
r_fit <- function(model, frailty, data, ties, weighted, tight = TRUE, init = NULL,
                  eps = if (isTRUE(frailty$sparse)) 1e-17 else 1e-13) {
  formula <- as.formula(model)
  if (!is.null(frailty)) formula[[3]] <- call("+", formula[[3]], frailty)
  control <- if (tight) coxph.control(eps = eps, toler.chol = eps / 10, iter.max = 300) else
    coxph.control()
  arguments <- list(formula, quote(data), ties = ties, control = control, robust = FALSE, model = TRUE)
  if (weighted) arguments$weights <- quote(w)
  arguments$init <- init
  environment(arguments[[1]]) <- environment()
  suppressWarnings(do.call("coxph", arguments))
}

frailty_at <- function(distribution, sparse, theta) {
  if (theta > 0) call("frailty", quote(id), distribution = distribution, sparse = sparse, theta = theta)
}

# An ordinary Cox model held at the fit's linear predictor. A penalised fit's own basehaz() omits
# sparse frailties, and its own residuals are wrong with strata.
r_held <- function(fit, eta, ties) {
  y <- fit$y
  groups <- untangle.specials(terms(fit), "strata")$vars
  s <- if (length(groups)) strata(fit$model[groups]) else rep(1, length(eta))
  w <- if (is.null(fit$weights)) rep(1, length(eta)) else fit$weights
  coxph(y ~ eta + strata(s), weights = w, ties = ties, init = 1, iter.max = 0, robust = FALSE)
}

r_quantities <- function(model, data, ties, weighted, distribution, sparse, theta) {
  frailty <- frailty_at(distribution, sparse, theta)
  fit <- r_fit(model, frailty, data, ties, weighted)
  # Where the t penalty is not convex, R can drop a pivot and never reach the optimum.
  if (distribution == "t" && !sparse && any(diag(fit$var) == 0)) return(list(stalled = TRUE))
  plain <- r_fit(model, NULL, data, ties, weighted, tight = FALSE)
  x <- if (length(coef(plain))) model.matrix(plain) else matrix(0, nrow(data), 0)
  own <- seq_len(ncol(x))
  all <- as.numeric(fit$coefficients)
  u <- if (is.null(fit$frail)) all[seq_along(all) > ncol(x)] else fit$frail
  eta <- drop(x %*% all[own])
  if (length(u)) eta <- eta + u[as.integer(factor(data$id))]
  if (!is.null(model.offset(plain$model))) eta <- eta + model.offset(plain$model)
  errors <- function(v) if (ncol(x)) sqrt(diag(as.matrix(v)))[own] else numeric()
  baseline <- function(ties) basehaz(r_held(fit, eta, ties), centered = FALSE)$hazard
  sound <- if (grepl("strata", model) && !is.null(frailty)) r_held(fit, eta, ties) else fit
  found <- list(
    names = as.character(colnames(x)), coef = all[own], se = errors(fit$var), linear_predictor = eta,
    loglik = tail(fit$loglik, 1), martingale = residuals(sound, "martingale"),
    deviance = residuals(sound, "deviance"), breslow = baseline("breslow"),
    efron = baseline("efron")
  )
  if (is.null(frailty)) return(c(found, list(aic = 2 * ncol(x) - 2 * found$loglik)))
  variance <- if (sparse) fit$fvar else diag(fit$var)[seq_along(all) > ncol(x)]
  wald <- if (sparse) sum(u^2 / variance) else {
    rest <- seq_along(all) > ncol(x)
    drop(u %*% solve(fit$var[rest, rest], u))
  }
  c(found, list(
    log_frailty = u, frailty_se = sqrt(variance), se2 = errors(fit$var2), term_df = fit$df,
    aic = AIC(fit), wald = wald
  ), if (distribution == "gamma") list(marginal_loglik = fit$history[[1]]$c.loglik))
}

# Residuals by column, and concordance. With a frailty these need the sparse convention.
r_extras <- function(model, data, ties, weighted, distribution, theta) {
  fit <- r_fit(model, frailty_at(distribution, TRUE, theta), data, ties, weighted)
  list(
    score = residuals(fit, "score"), dfbeta = residuals(fit, "dfbeta"),
    schoenfeld = residuals(fit, "schoenfeld"), scaled_schoenfeld = residuals(fit, "scaledsch"),
    concordance = fit$concordance[["concordance"]]
  )
}

r_zph <- function(model, data, ties, transform) {
  cox.zph(r_fit(model, NULL, data, ties, FALSE), transform = transform)$table
}

# Fits along theta, each made once. With many clusters a dense step is dear, so the dense fit starts
# from R's sparse one, and then needs one or two.
r_path <- function(model, data, ties, distribution, sparse) {
  made <- list()
  function(theta) {
    key <- sprintf("%a", theta)
    if (is.null(made[[key]])) {
      at <- function(sparse, ...) r_fit(model, frailty_at(distribution, sparse, theta), data, ties, FALSE, ...)
      rough <- if (!sparse && length(unique(data$id)) > 50) at(TRUE, eps = 1e-13)
      init <- c(rough$coefficients, rough$frail)
      # The gamma criterion is stationary in the estimates, so it is converged once the likelihood is.
      made[[key]] <<- if (distribution == "gamma" && sparse) at(TRUE, eps = 1e-14) else
        at(sparse, init = if (!anyNA(init)) init)
    }
    made[[key]]
  }
}

# The theta that R's own criterion picks when it is solved properly, over fits at fixed theta.
r_theta <- function(model, data, ties, distribution, sparse, df = NA) {
  at <- r_path(model, data, ties, distribution, sparse)
  frailty_df <- function(fit) tail(fit$df, 1)
  if (!is.na(df)) {
    return(uniroot(function(t) frailty_df(at(t)) - df, c(1e-4, 0.5), extendInt = "upX", tol = 1e-9)$root)
  }
  if (distribution == "gaussian") {
    excess <- function(theta) {
      fit <- at(theta)
      rest <- tail(seq_along(fit$coefficients), length(unique(data$id)))
      u <- if (sparse) fit$frail else fit$coefficients[rest]
      mean(u^2 + if (sparse) fit$fvar else diag(fit$var)[rest]) / theta - 1
    }
    if (excess(1e-5) < 0) return(0)
    # The excess also vanishes at 0, which would slow the search, so that root is divided out.
    return(uniroot(function(t) excess(t) * (1 + 0.1 / t), c(1e-5, 1), extendInt = "downX", tol = 1e-9)$root)
  }
  criterion <- function(theta) {
    if (distribution == "t") {
      fit <- at(theta)
      return(fit$loglik[2] - frailty_df(fit))
    }
    # R's dense fit now and then fails to count its df. This criterion is the same when sparse.
    again <- function(e) r_fit(model, frailty_at(distribution, TRUE, theta), data, ties, FALSE)
    tryCatch(at(theta), error = again)$history[[1]]$c.loglik
  }
  height <- function(theta) tryCatch(criterion(theta), error = function(e) -Inf)
  grid <- c(1e-5, 0.01 * 2^seq(0, 10, by = if (distribution == "gamma") 2 else 1))
  heights <- sapply(grid, height)
  while (which.max(heights) == length(grid)) {
    if (max(grid) > 5000) return(Inf)
    grid <- c(grid, 2 * max(grid))
    heights <- c(heights, height(max(grid)))
  }
  repeat {
    best <- which.max(heights)
    around <- grid[c(max(best - 1, 1), min(best + 1, length(grid)))]
    # For t this only places the points of r_polish, which gives the digits.
    tolerance <- max(1e-6, if (distribution == "t") 0.01 * around[1])
    theta <- optimize(criterion, around, maximum = TRUE, tol = tolerance)$maximum
    if (distribution == "gamma" || !sparse || r_sparse_is_usable(model, data, ties, distribution, theta)) {
      return(if (distribution == "t" && theta > 1e-3) r_polish(criterion, theta) else theta)
    }
    # Where the sparse matrix turns singular its df has a pole, which is no optimum. Look below it.
    last <- max(which(diff(heights[seq_len(best)]) < 0)) + 1
    grid <- grid[seq_len(last)]
    heights <- heights[seq_len(last)]
  }
}

# The t criterion carries the noise of R's iteration. A quartic through wider points averages it out.
r_polish <- function(criterion, theta, tries = 5) {
  step <- 0.03 * (-2:2)
  quartic <- solve(outer(step, 0:4, "^"), sapply(theta * exp(step), criterion))
  top <- optimize(function(s) sum(quartic[-1] * s^(1:4)), range(step), maximum = TRUE, tol = 1e-9)$maximum
  # At the odd theta R's iteration goes astray, which shows as a kink or as a far start.
  astray <- abs(quartic[5]) > 100 * abs(quartic[3]) || abs(top) > 0.03
  if (astray && tries > 1) r_polish(criterion, theta * exp(top + 0.001), tries - 1) else theta * exp(top)
}

# Whether R's sparse standard errors are real, and within twice its exact ones.
r_sparse_is_usable <- function(model, data, ties, distribution, theta) {
  variances <- function(sparse) diag(r_fit(model, frailty_at(distribution, sparse, theta), data, ties, FALSE)$var)
  sparse <- variances(TRUE)
  all(sparse > 0 & sparse <= 4 * variances(FALSE)[seq_along(sparse)])
}

# Whether R's two conventions, which have the same optimum, both reach it.
r_settles <- function(model, data, ties, distribution, theta) {
  loglik <- function(sparse) r_fit(model, frailty_at(distribution, sparse, theta), data, ties, FALSE)$loglik[2]
  abs(loglik(TRUE) - loglik(FALSE)) < 1e-4
}

r_default_marginal <- function(model, data, ties) {
  r_fit(model, quote(frailty(id)), data, ties, FALSE, tight = FALSE)$history[[1]]$c.loglik
}

r_tests <- function(z, x, bins) {
  groups <- if (length(unique(x)) <= bins) factor(x) else droplevels(cut(x, bins))
  large <- groups %in% names(which(table(groups) > 1))
  row <- function(test) c(unname(test$statistic), test$p.value)
  list(
    sw = row(shapiro.test(z)), sf = row(nortest::sf.test(z)),
    ks = row(suppressWarnings(ks.test(z, "pnorm"))),
    aov = unlist(anova(lm(z ~ groups))[1, 4:5], use.names = FALSE),
    bartlett = row(bartlett.test(z[large], droplevels(groups[large])))
  )
}

# A whole formula as a user would paste it, run to convergence.
r_formula <- function(formula, data) {
  control <- coxph.control(eps = 1e-14, toler.chol = 1e-15, iter.max = 300)
  fit <- suppressWarnings(coxph(as.formula(formula), data, control = control))
  list(names = names(coef(fit)), coef = coef(fit), se = sqrt(diag(fit$var)))
}

r_pspline <- function(data) {
  model <- Surv(time, status) ~ pspline(x1, df = 4) + log(x2) + x3 + frailty(cluster)
  tryCatch(
    summary(suppressWarnings(coxph(model, data)))$coefficients[2, "p"],
    error = function(e) NaN
  )
}
