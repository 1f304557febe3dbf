"""Draw pictures and write the HTML reports. Arrays and table rows go in; no file is touched."""
