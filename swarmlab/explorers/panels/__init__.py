"""One file for each `explore` function, which joins the parts in the other folders."""
