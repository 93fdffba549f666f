"""The pages for loading an ion and for tuning it up."""
