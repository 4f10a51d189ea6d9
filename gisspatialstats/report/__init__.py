"""What users see of a result: plots, the HTML report and the saved folder."""
