"""The flat ntuple, as ROOT and Parquet files and as awkward arrays."""
