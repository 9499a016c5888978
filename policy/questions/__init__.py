"""Questions as data, the one evaluator that reads them, and the presets that build them."""
