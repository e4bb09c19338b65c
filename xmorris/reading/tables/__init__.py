"""Tables as people save them: of parameters, of samples and of outputs."""
