# From the repository's root: docker build --file deploy/Dockerfile --tag entente:0.1.0 .

# Any Debian-based image with Node 20.12 or later.
ARG BASE=node:22-bookworm-slim

FROM ${BASE} AS build
# For the Kerberos module, where no prebuilt one can be downloaded.
RUN apt-get update \
 && apt-get install --yes --no-install-recommends g++ libkrb5-dev make python3
WORKDIR /source
COPY .npmrc package.json package-lock.json ./
COPY tools/package.json tools/
# The lock file has the Kerberos module among the tools, since the package does not bring it.
RUN npm ci --ignore-scripts --workspaces --include-workspace-root \
 && npm rebuild kerberos \
 && cp --recursive node_modules/kerberos /kerberos
COPY . .
# npm reports success even if it has skipped a build, so both native modules are loaded at the end.
RUN npm run build \
 && rm -r node_modules \
 && npm ci --omit=dev --ignore-scripts \
 && mv /kerberos node_modules/ \
 && find node_modules -type d \( -name obj -o -name obj.target \) -prune -exec rm -r {} + \
 && rm -r node_modules/@photostructure/sqlite/src \
 && node --eval "require('kerberos'); require('@photostructure/sqlite')"

FROM ${BASE}
LABEL org.opencontainers.image.title="Entente" org.opencontainers.image.licenses="Apache-2.0"
# Kerberos logins load this library.
RUN apt-get update \
 && apt-get install --yes --no-install-recommends libgssapi-krb5-2 \
 && rm -r /var/lib/apt/lists/* \
 && install --directory --owner=1000 --group=1000 /data \
 && ln --symbolic /app/dist/entente.js /usr/local/bin/entente
WORKDIR /app
COPY --from=build /source/node_modules node_modules
COPY --from=build /source/dist dist
COPY package.json LICENSE ./
COPY proto proto
COPY examples examples
ENV NODE_ENV=production ENTENTE_DATA=/data
# A number, so that Kubernetes can tell that it is not root.
USER 1000:1000
EXPOSE 50051 8080 6200 9000
ENTRYPOINT ["entente"]
CMD ["up", "--host", "0.0.0.0", "--secure"]
