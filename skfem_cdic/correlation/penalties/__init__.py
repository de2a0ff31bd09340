"""Terms added to K, which hold the displacement where the images say too little."""
