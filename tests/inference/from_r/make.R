# Writes the data and R's values that test_against_r.py reads: Rscript make.R, in this folder.
# It needs MASS, survival, sandwich and jsonlite.
#
# quine (Aitkin, 1978), Insurance (Baxter, Coutts and Ross, 1980) and epil (Thall and Vail,
# 1990) are from the package MASS. veteran (Kalbfleisch and Prentice, 1980) and heart
# (Crowley and Hu, 1977) are from survival. The weights w and v and the offset o are made up.
library(MASS)
library(survival)
library(sandwich)

prepared <- function(name, data) {
  i <- seq_len(nrow(data))
  data <- transform(data, w = 1 + i %% 3, v = 0.5 + (i %% 7) / 4, o = (i %% 5) / 10)
  write.csv(data, paste0(name, ".csv"), row.names = FALSE, quote = FALSE)
  rapply(read.csv(paste0(name, ".csv")), as.numeric, "integer", how = "replace")
}
quine <- prepared("quine", quine)
insurance <- prepared("insurance", transform(
  Insurance, District = paste0("d", District), Group = paste0("g", as.integer(Group)),
  Age = as.integer(Age)))
epil <- prepared("epil", epil[c("y", "trt", "base", "subject", "period")])
veteran <- prepared("veteran", veteran[c("time", "status", "celltype", "trt", "karno", "age")])
heart <- prepared("heart", transform(heart, age = round(age, 2))[
  c("start", "stop", "event", "age", "surgery", "transplant", "id")])

tight <- glm.control(epsilon = 1e-14, maxit = 500)
errors <- function(covariance) sqrt(diag(covariance))
first <- function(fit, kinds) sapply(kinds, function(kind) head(residuals(fit, kind), 8), simplify = FALSE)
of_glm <- function(fit, ...) list(
  coef = coef(fit), std_err = errors(vcov(fit)), deviance = deviance(fit),
  null_deviance = fit$null.deviance, log_likelihood = as.numeric(logLik(fit)), aic = AIC(fit),
  df_residual = fit$df.residual,
  pearson_dispersion = sum(residuals(fit, "pearson")^2) / fit$df.residual,
  residuals = first(fit, c("deviance", "pearson", "response", "working")), ...)
last_test <- function(table, statistic, p) c(table[2, statistic], table[2, p])

values <- list()
clusters <- seq_len(nrow(quine)) %/% 4
families <- list(
  gaussian = list(quote(Days), gaussian()), binomial = list(quote(Days > 10), binomial()),
  poisson = list(quote(Days), poisson()), quasipoisson = list(quote(Days), quasipoisson()),
  gamma = list(quote(Days + 1), Gamma("log")),
  inverse_gaussian = list(quote(Days + 20), inverse.gaussian("log")))
for (name in names(families)) {
  quine$y <- eval(families[[name]][[1]], quine)
  fit <- glm(y ~ Eth + Sex + Age + Lrn + offset(o), families[[name]][[2]], quine, w, control = tight)
  table <- anova(update(fit, . ~ . - Age), fit, test = if (name == "gaussian") "F" else "LRT")
  test <- if (name == "gaussian") last_test(table, "F", "Pr(>F)") else
    last_test(table, "Deviance", "Pr(>Chi)") / c(summary(fit)$dispersion, 1)
  values[[name]] <- of_glm(fit, test = test)
}

fit <- glm.nb(Days ~ Eth + Sex + Age + Lrn + offset(o), quine, w, control = glm.control(1e-12, 500))
values$negative_binomial <- of_glm(
  fit, theta = fit$theta,
  theta_std_err = attr(theta.ml(quine$Days, fitted(fit), sum(quine$w), quine$w, 100, 1e-12), "SE"),
  test = last_test(anova(update(fit, . ~ . - Age), fit), "LR stat.", "Pr(Chi)"),
  robust = errors(sandwich(fit)), clustered = errors(vcovCL(fit, clusters)),
  against_null = anova(update(fit, . ~ 1 + offset(o)), fit)[2, "LR stat."])
values$insurance <- of_glm(glm(
  Claims ~ District + Group + Age + offset(log(Holders)), poisson, insurance, control = tight))

# No slow learner is in F3, and `both` is the sum of two earlier columns.
quine <- transform(quine, empty = 1 * (Age == "F3" & Lrn == "SL"), both = (Eth == "N") + (Sex == "M"))
# glm's errors are from its last step but one, so it is started again from its result.
fit <- glm(Days ~ Eth + empty + Sex + both + Age, poisson, quine)
values$aliased <- of_glm(update(fit, mustart = fitted(fit)))
quine$y <- quine$Days * (quine$Age != "F2")
fit <- suppressWarnings(glm(y ~ Eth + Age + Lrn, poisson, quine, control = tight))
values$without_events <- of_glm(fit)

# One patient had no seizure. The treatment is constant for each, but its slope in time is not.
epil$slope <- epil$period * (epil$trt == "progabide")
absorbing <- function(fit, type) {
  own <- of_glm(fit, clustered = errors(vcovCL(fit, epil$subject, type = type))["slope"])
  own[c("coef", "std_err")] <- list(own$coef["slope"], own$std_err["slope"])
  own
}
model <- y ~ factor(subject) + factor(period) + slope + offset(o)
values$absorbed_poisson <- absorbing(suppressWarnings(glm(model, poisson, epil, w, control = tight)), "HC0")
values$absorbed_gaussian <- absorbing(glm(model, gaussian, epil, w), "HC1")

of_cox <- function(fit, smaller) {
  tests <- sapply(c("km", "rank", "identity", "log"), function(transform)
    cox.zph(fit, transform, terms = FALSE)$table[, "chisq"], simplify = FALSE)
  list(
    coef = coef(fit), log_likelihood = fit$loglik[2], aic = AIC(fit),
    null_deviance = -2 * fit$loglik[1], residuals = first(fit, c("martingale", "deviance")),
    test = last_test(anova(smaller, fit), "Chisq", 4), zph = tests,
    zph_p = cox.zph(fit, terms = FALSE)$table[, "p"], zph_terms = cox.zph(fit)$table[, "chisq"])
}
exact <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 100)
for (ties in c("efron", "breslow")) {
  fit <- coxph(Surv(time, status) ~ celltype + karno + age + strata(trt) + offset(o), veteran, v,
               ties = ties, control = exact, robust = FALSE)
  values[[paste0("veteran_", ties)]] <- of_cox(fit, update(fit, . ~ . - celltype))
  fit <- coxph(Surv(start, stop, event) ~ transplant + age + strata(surgery), heart, w,
               ties = ties, control = exact, robust = FALSE)
  values[[paste0("heart_", ties)]] <- of_cox(fit, update(fit, . ~ . - transplant))
}

lines <- sapply(names(values), function(name) paste0(
  '"', name, '": ', jsonlite::toJSON(values[[name]], digits = I(10), auto_unbox = TRUE, na = "null")))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "values.json")
