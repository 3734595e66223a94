# Put the site file and its data in ./site, and MORROW_TOKEN=<a long random secret> in .env.
# Then: docker compose up --detach. See docs/install.md.
services:
  morrow:
    build: .
    init: true
    restart: unless-stopped
    stop_grace_period: 1m  # time to hand the equipment back to its own control
    env_file: .env  # also for the tokens that the site file names
    environment:
      MORROW_TOKEN: ${MORROW_TOKEN:?put MORROW_TOKEN in .env}
    ports:
      - "127.0.0.1:8470:8470"
    volumes:
      - ./site:/site:ro
      - data:/data

volumes:
  data:
