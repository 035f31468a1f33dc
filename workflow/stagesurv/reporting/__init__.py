"""Publication rules, figures, pages and the workbook."""
