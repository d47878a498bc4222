# The peer for times seen at visits. Making a row for each person and interval is not timed.
peer_glmer <- function(data) {
  long <- person_periods(data)
  timed({
    fit <- lme4::glmer(y ~ 0 + period + x + z + (1 | id), long, binomial("cloglog"), nAGQ = 15)
    list(coef = unname(lme4::fixef(fit)[c("x", "z")]), theta = lme4::VarCorr(fit)$id[1])
  })
}
