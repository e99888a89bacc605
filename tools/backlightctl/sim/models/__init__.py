"""Pin-level chip models, written from the datasheets. They share nothing with the drivers."""
