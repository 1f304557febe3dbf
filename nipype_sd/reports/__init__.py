"""Pictures and the HTML report. Arrays and rows in, text out."""
