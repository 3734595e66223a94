"""Where series come from: files, and services whose replies are kept in an archive in the state folder."""
