"""One document, written as a web page, a PDF, a workbook or plain text."""
