"""Where MEMDPs come from: model files, folders, Storm's MDPs and arrays."""
