"""Other tools' whole models, translated into model files."""
