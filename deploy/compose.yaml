# It needs the file `keys` beside it: see docs/deployment.md.
name: nigh

services:
  nigh:
    image: nigh
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    environment:
      NIGH_API_KEY_FILE: /run/secrets/keys
      NIGH_METRICS_LISTEN: 0.0.0.0:9464
    ports:
      - 127.0.0.1:50051:50051
      - 127.0.0.1:9464:9464
    secrets: [keys]
    volumes:
      - data:/var/lib/nigh
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped
    stop_grace_period: 20s

secrets:
  keys:
    file: keys

volumes:
  data:
