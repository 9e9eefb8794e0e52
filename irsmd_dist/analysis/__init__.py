"""Analysis of a results folder: rankings, the verdict, the report, figures, tables and predictions."""
