"""The randomized Kaczmarz methods of Schöpfer, Lorenz, Tondji and Winkler: gerk, rek, srk and rk."""
