# Write the data sets that come from R packages, as CSV files with a column y.
# Usage: Rscript benchmarks/support/r_data.R DIR

sets <- read.table(header = TRUE, text = "
  name          package    dataset            target
  letter        mlbench    LetterRecognition  lettr
  satellite     mlbench    Satellite          classes
  shuttle       mlbench    Shuttle            Class
  dna           mlbench    DNA                Class
  spam          kernlab    spam               type
  musk          kernlab    musk               Class
  caravan       kernlab    ticdata            CARAVAN
  income        kernlab    income             INCOME
  lending_club  modeldata  lending_club       Class
  ames          modeldata  ames               Sale_Price
  concrete      modeldata  concrete           compressive_strength
  meats         modeldata  meats              fat
  diamonds      ggplot2    diamonds           price
  cells         modeldata  cells              class
  speech        modeldata  pd_speech          class
  churn         modeldata  mlc_churn          churn
  soybean       mlbench    Soybean            Class
  fine_foods    modeldata  small_fine_foods   score
  tate_titles   modeldata  tate_text          artist
")

for (i in seq_len(nrow(sets))) {
  set <- sets[i, ]
  loaded <- new.env()
  data(list = set$dataset, package = set$package, envir = loaded)
  table <- as.data.frame(do.call(rbind, unname(as.list(loaded))))  # training and test rows
  y <- table[[set$target]]
  if (is.factor(y)) y <- if (nlevels(y) == 2) 2 * as.integer(y) - 3 else as.integer(y) - 1
  if (set$name %in% c("ames", "diamonds")) y <- log(y)  # prices
  table <- switch(set$name,
    meats = table[setdiff(names(table), c("water", "protein"))],  # other targets
    cells = table[setdiff(names(table), "case")],
    soybean = as.data.frame(lapply(table, function(level) paste("level", level))),
    fine_foods = data.frame(text = table$review),
    tate_titles = data.frame(text = paste(table$title, table$medium)),
    table
  )
  table <- table[setdiff(names(table), set$target)]
  write.csv(cbind(table, y = y), file.path(commandArgs(TRUE)[1], paste0(set$name, ".csv")),
            row.names = FALSE)
}
