"""What is showered: couplings, flavours, species, histories and the hard process."""
