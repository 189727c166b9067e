"""Sales histories and the exports of tills, read as prices and units by day and by product."""
