"""Stands in for a week of trading: it fills the sheet of the shop's guide with made-up sales."""

import csv
import math
import random
import sys
from pathlib import Path

VISITORS = {"tea": 60, "cake": 90, "pie": 120}  # with these, the best prices are 3, 4 and 5

sheet = Path(sys.argv[1])
days = list(csv.DictReader(sheet.read_text("utf-8-sig").splitlines()))
for day in days:
    customers = random.Random(day["id"].rpartition("-")[2])
    day["rain"] = "yes" if customers.random() < 0.3 else "no"
    for product, visitors in VISITORS.items():
        chance = math.exp(-float(day[product]) / 2) * (0.8 if day["rain"] == "yes" else 1)
        day[f"xi_{product}"] = sum(customers.random() < chance for _ in range(visitors))
if days:
    with sheet.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, days[0])
        writer.writeheader()
        writer.writerows(days)
