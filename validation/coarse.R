# The peers of the fits to times seen at visits.
suppressMessages(library(survival))

# One row for each person and interval at risk.
person_periods <- function(data) {
  visits <- sort(unique(data$time))
  start <- if (is.null(data$start)) rep(-1, nrow(data)) else data$start
  at_risk <- which(outer(start, visits, "<") & outer(data$time, visits, ">="), arr.ind = TRUE)
  long <- data[at_risk[, 1], ]
  long$period <- factor(at_risk[, 2])
  long$y <- as.integer(long$status == 1 & long$time == visits[at_risk[, 2]])
  if (is.null(long$w)) long$w <- 1
  long
}

kept_terms <- function(values) !grepl("period", names(values))

coarse_glm <- function(right_side, data) {
  long <- person_periods(data)
  fit <- suppressWarnings(glm(as.formula(paste("y ~ 0 +", right_side)), binomial("cloglog"), long,
                              weights = w, control = list(epsilon = 1e-14, maxit = 200)))
  # Scoring converges linearly, and glm judges that by the deviance, so it stops early.
  for (again in 1:10) fit <- suppressWarnings(update(fit, etastart = fit$linear.predictors))
  kept <- kept_terms(coef(fit))
  list(coef = unname(coef(fit)[kept]), cov = unname(vcov(fit)[kept, kept]),
       loglik = sum(long$w * dbinom(long$y, 1, fitted(fit), log = TRUE)),
       cumhaz = unname(cumsum(exp(coef(fit)[!kept]))))
}

coarse_glmer <- function(right_side, data) {
  control <- lme4::glmerControl("bobyqa", tolPwrss = 1e-12, check.conv.singular = "ignore")
  fit <- lme4::glmer(as.formula(paste("y ~ 0 + (1 | id) +", right_side)), person_periods(data),
                     binomial("cloglog"), weights = w, nAGQ = 25, control = control)
  kept <- kept_terms(lme4::fixef(fit))
  list(coef = unname(lme4::fixef(fit)[kept]), se = unname(sqrt(diag(as.matrix(vcov(fit))))[kept]),
       theta = lme4::VarCorr(fit)$id[1], loglik = as.numeric(logLik(fit)),
       u = lme4::ranef(fit)$id[, 1])
}

# survreg's own sandwich is no reference: it leaves the weights out of the scores, and on intervals
# its scores do not sum to zero. So each row's likelihood is differentiated numerically.
weibull_sandwich <- function(fit, weights) {
  y <- unclass(fit$y)
  code <- y[, ncol(y)]  # 0 censored on the right, 1 exact, 2 on the left, 3 on both sides
  if (attr(y, "type") == "left") code <- 2 - code
  by_row <- function(point) {
    shape <- exp(-point[length(point)])
    size <- exp(drop(fit$x %*% point[-length(point)]))
    below <- pweibull(y[, 1], shape, size)
    between <- pweibull(y[, ncol(y) - 1], shape, size) - below
    chances <- cbind(1 - below, dweibull(y[, 1], shape, size), below, between)
    log(chances[cbind(seq_along(code), code + 1)])
  }
  point <- c(coef(fit), log(fit$scale))
  scores <- apply(diag(length(point)) * 1e-5, 2, function(h) by_row(point + h) - by_row(point - h))
  crossprod(weights * scores %*% fit$var / 2e-5)
}

# survreg's coefficients are -beta * scale; their covariance follows by the delta method.
coarse_survreg <- function(formula, data, robust = FALSE) {
  data[] <- lapply(data, function(column) replace(column, is.nan(column), NA))
  if (!is.null(data$left)) data$left[data$left == 0] <- NA
  if (is.null(data$w)) data$w <- 1
  formula <- as.formula(formula, environment())
  fit <- survreg(formula, data, weights = w, x = TRUE, control = list(rel.tolerance = 1e-13))
  if (robust) fit$var <- weibull_sandwich(fit, data$w)
  beta <- -coef(fit)[-1] / fit$scale
  moves <- cbind(0, -diag(length(beta)) / fit$scale, -beta)
  list(coef = unname(beta), cov = unname(moves %*% vcov(fit) %*% t(moves)), loglik = fit$loglik[2],
       aic = AIC(fit), gain = 2 * diff(fit$loglik),
       cumhaz_at_one = unname(exp(-coef(fit)[1] / fit$scale)))
}
