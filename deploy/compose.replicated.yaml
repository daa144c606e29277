# Three replicas on three NATS nodes. It needs `keys` and NATS_PASSWORD: see docs/deployment.md.
name: nigh-replicated

x-replica: &replica
  image: nigh
  secrets: [keys]
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 20s
  environment:
    NIGH_API_KEY_FILE: /run/secrets/keys
    NIGH_METRICS_LISTEN: 0.0.0.0:9464
    NIGH_NATS: nats://nats-0:4222,nats://nats-1:4222,nats://nats-2:4222
    NIGH_NATS_USER: nigh
    NIGH_NATS_PASSWORD: ${NATS_PASSWORD:?}
  depends_on: [nats-0, nats-1, nats-2]

x-nats: &nats
  image: nats:2.15-alpine
  command: [nats-server, --config, /etc/nats/nats.conf]
  configs:
    - source: nats
      target: /etc/nats/nats.conf
  restart: unless-stopped

x-nats-environment: &nats-environment
  NATS_PASSWORD: ${NATS_PASSWORD:?}
  NATS_ROUTE_0: nats://nigh:${NATS_PASSWORD}@nats-0:6222
  NATS_ROUTE_1: nats://nigh:${NATS_PASSWORD}@nats-1:6222
  NATS_ROUTE_2: nats://nigh:${NATS_PASSWORD}@nats-2:6222

services:
  nigh-0:
    <<: *replica
    ports: ["127.0.0.1:50051:50051"]
    volumes: ["nigh-0:/var/lib/nigh"]
  nigh-1:
    <<: *replica
    ports: ["127.0.0.1:50052:50051"]
    volumes: ["nigh-1:/var/lib/nigh"]
  nigh-2:
    <<: *replica
    ports: ["127.0.0.1:50053:50051"]
    volumes: ["nigh-2:/var/lib/nigh"]
  nats-0:
    <<: *nats
    environment: { <<: *nats-environment, NATS_NAME: nats-0 }
    volumes: ["nats-0:/var/lib/nats"]
  nats-1:
    <<: *nats
    environment: { <<: *nats-environment, NATS_NAME: nats-1 }
    volumes: ["nats-1:/var/lib/nats"]
  nats-2:
    <<: *nats
    environment: { <<: *nats-environment, NATS_NAME: nats-2 }
    volumes: ["nats-2:/var/lib/nats"]

configs:
  nats:
    file: kubernetes/replicated/nats.conf

secrets:
  keys:
    file: keys

volumes:
  nigh-0:
  nigh-1:
  nigh-2:
  nats-0:
  nats-1:
  nats-2:
