"""The web console: plain HTML, CSS and JavaScript modules, which api/admin/console.py serves."""
