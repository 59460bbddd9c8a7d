"""What the report and the study share: a self-contained HTML page, a chart style and charts."""
