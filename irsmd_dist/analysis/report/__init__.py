"""The report, which is one HTML file. `sections` chooses what is shown, and `page` assembles it."""
