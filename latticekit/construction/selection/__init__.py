"""The exact choice among the candidates for one component: filter, then certify."""
