"""Disease maps: area estimates from counts or rates, and the regional trend behind them.

`api.disease_map` shows the steps: `inputs` reads the table into a `Study`, `model` lists the terms
of the log risk, `latent` fits them, and `estimates`, `changes`, `exposures`, `checks` and
`followup` summarise the posterior. These words are used throughout:

- A *slice* is one group in one period, and a *cell* is one area in one slice. Arrays of cells have
  the shape (slices, areas), so a slice is also called a ``row`` of such an array.
- *eta* is a cell's linear predictor: its log relative risk, or its log odds ratio.
- A cell's *exposure* is what its rate is multiplied by to give its mean count.
- A slice's *level* is its overall rate, in all the areas together.
- A *hidden* count is one that its publisher suppressed, so that only its bounds are known.
- A *verdict* is high or low where a 95% credible interval excludes the value compared with.
"""
