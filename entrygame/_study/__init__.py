"""Study files, their stages and run directories."""
