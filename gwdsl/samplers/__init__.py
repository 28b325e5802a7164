"""dynesty and emcee behind one protocol. They see a unit cube, and know no physics."""
