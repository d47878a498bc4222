# R's side of each benchmark. Every function returns its own time, so rpy2 adds nothing to it.
suppressMessages(library(survival))

timed <- function(work) {
  started <- Sys.time()
  answer <- work
  c(answer, seconds = as.numeric(Sys.time() - started, units = "secs"))
}

peer_coxph <- function(formula, data) timed({
  fit <- suppressWarnings(coxph(as.formula(formula), data))
  list(coef = unname(coef(fit)), marginal = c(fit$history[[1]]$c.loglik, -Inf)[1])
})

peer_bare <- function(data) {
  x <- cbind(data$x1, data$log_x2, data$x3)
  y <- Surv(data$time, data$status)
  timed(list(coef = unname(
    coxph.fit(x, y, NULL, NULL, NULL, coxph.control(), NULL, "efron", NULL, resid = FALSE)$coefficients
  )))
}

survival_at_exit <- function(fit, data) exp(residuals(fit) - data$status)
draw_z <- function(s, data) -qnorm(ifelse(data$status == 1, s, s * runif(length(s))))
aov_p <- function(z, groups) anova(lm(z ~ groups))[1, 5]

peer_leukemia <- function(formula, data) timed({
  set.seed(1)
  fit <- coxph(as.formula(formula), data)
  breslow <- coxph(Surv(time, status) ~ offset(fit$linear.predictors), data, ties = "breslow")
  s <- survival_at_exit(breslow, data)
  by_lp <- cut(fit$linear.predictors, 10)
  by_wbc <- cut(log(data$wbc + 0.001), 10)
  p <- replicate(1000, {
    z <- draw_z(s, data)
    c(shapiro.test(z)$p.value, nortest::sf.test(z)$p.value, aov_p(z, by_lp), aov_p(z, by_wbc))
  })
  list(p_min = apply(p, 1, function(row) min(sort(row) * 1000 / 1:1000)))
})

# The study's loop. CZ-CSF is left out, in R's favour: it needs a package that Debian lacks.
peer_study <- function(sizes, rates, datasets) timed({
  set.seed(1)
  one <- function(size, rate) {
    n <- 20 * size
    d <- data.frame(x1 = runif(n), x2 = abs(rnorm(n)), x3 = rbinom(n, 1, 0.25), g = gl(20, size))
    event <- (rexp(n) / (0.007 * rgamma(20, 2, 2)[d$g] * exp(d$x1 + 0.5 * d$x3) / d$x2^2))^(1 / 3)
    d$time <- pmin(event, rexp(n) / rate)
    d$status <- as.integer(d$time == event)
    sapply(list(log(d$x2), d$x2), function(x) {
      fit <- suppressWarnings(coxph(Surv(time, status) ~ x1 + x + x3 + frailty(g), d))
      z <- draw_z(survival_at_exit(fit, d), d)
      c(shapiro.test(z)$p.value, nortest::sf.test(z)$p.value,
        suppressWarnings(ks.test(z, "pnorm"))$p.value,
        shapiro.test(residuals(fit, "deviance"))$p.value,
        aov_p(z, cut(fit$linear.predictors, 10)), aov_p(z, cut(log(d$x2), 10)))
    })[6, ]
  }
  p <- mapply(one, rep(sizes, datasets), rep(rates, datasets))
  list(rejected = rowMeans(p < 0.05))
})
