# Fits the three textbook tables with nlme and with nlmixr2, and prints a line for each fit.
# Rscript run_nlme.R FOLDER. Each is timed on its second run, so nothing is compiled.
suppressMessages({library(nlme); library(nlmixr2)})
folder <- commandArgs(TRUE)[1]
read <- function(name) read.csv(file.path(folder, paste0(name, ".csv")))
timed <- function(table, peer, fit, figures) {
  for (turn in 1:2) spent <- system.time(capture.output(found <- suppressMessages(suppressWarnings(fit()))))
  values <- figures(found)
  seconds <- sum(spent[c("user.self", "sys.self", "user.child", "sys.child")])
  cat("RESULT", table, peer, seconds, paste(names(values), signif(values, 4), collapse = ", "), "\n", sep = "\t")
}
of_nlme <- function(fit) c(fixef(fit), sd = sqrt(diag(as.matrix(fit$modelStruct$reStruct[[1]]))) * fit$sigma,
                           residual = fit$sigma, loglik = as.numeric(logLik(fit)))
of_nlmixr <- function(fit) c(fit$theta, sd = sqrt(diag(fit$omega)), loglik = as.numeric(logLik(fit)))
focei <- function(model, data) function() nlmixr2(model, data, "focei", foceiControl(print = 0), tableControl(cwres = FALSE))

theoph <- read("theoph"); pheno <- read("phenobarb"); orange <- read("orange")
timed("theoph", "nlme", function() nlme(conc ~ SSfol(Dose, Time, lKe, lKa, lCl), theoph,
  fixed = lKe + lKa + lCl ~ 1, random = pdDiag(lKa + lCl ~ 1), groups = ~Subject, start = c(-2.4, 0.4, -3.2)), of_nlme)
for (shape in c("pdDiag", "pdSymm")) timed("phenobarb", paste("nlme", shape), function() nlme(
  conc ~ phenoModel(Subject, time, dose, lCl, lV), Phenobarb, fixed = lCl + lV ~ 1, random = get(shape)(lCl + lV ~ 1),
  start = c(-5, 0), na.action = NULL, naPattern = ~ !is.na(conc), control = nlmeControl(returnObject = TRUE)), of_nlme)
timed("orange", "nlme", function() nlme(circumference ~ SSlogis(age, Asym, xmid, scal), orange,
  fixed = Asym + xmid + scal ~ 1, random = Asym ~ 1, groups = ~Tree, start = c(190, 700, 350)), of_nlme)

first <- theoph[!duplicated(theoph$Subject), ]
timed("theoph", "nlmixr2", focei(function() {
  ini({lKe <- -2.4; lKa <- 0.4; lCl <- -3.2; eta.ka ~ 0.3; eta.cl ~ 0.1; residual <- 0.7})
  model({
    ke <- exp(lKe); ka <- exp(lKa + eta.ka); cl <- exp(lCl + eta.cl)
    d/dt(A) <- -ka * A
    d/dt(C) <- ka * A * ke / cl - ke * C
    C ~ add(residual)
  })
}, rbind(with(first, data.frame(ID = Subject, TIME = 0, AMT = Dose, DV = NA, EVID = 1)),
         with(theoph, data.frame(ID = Subject, TIME = Time, AMT = 0, DV = conc, EVID = 0)))), of_nlmixr)
timed("phenobarb", "nlmixr2", focei(function() {
  ini({lCl <- -5; lV <- 0.1; eta.cl + eta.v ~ c(0.2, 0.05, 0.2); residual <- 3})
  model({
    cl <- exp(lCl + eta.cl); v <- exp(lV + eta.v)
    d/dt(A) <- -cl / v * A
    C <- A / v
    C ~ add(residual)
  })
}, with(pheno, data.frame(ID = Subject, TIME = time, AMT = ifelse(is.na(dose), 0, dose), DV = conc,
                          EVID = as.integer(!is.na(dose))))), of_nlmixr)
timed("orange", "nlmixr2", focei(function() {
  ini({Asym <- 190; xmid <- 700; scal <- 350; eta ~ 900; residual <- 8})
  model({
    top <- Asym + eta
    C <- top / (1 + exp((xmid - t) / scal))
    C ~ add(residual)
  })
}, with(orange, data.frame(ID = Tree, TIME = age, DV = circumference))), of_nlmixr)
