# Starts the PostgreSQL for trials, with a database whose owner is no superuser.
set -eu
alone() { postgres --single -c exit_on_error=on -c log_min_error_statement=panic -D "$1" postgres > /dev/null; }

# Made under another name, so that a first start that is cut short leaves nothing half done.
if [ ! -d "$PGDATA" ]; then
  rm -rf "$PGDATA.new"
  initdb --username=postgres --auth=reject --encoding=UTF8 --no-locale "$PGDATA.new"
  printf '%s\n' 'local all postgres peer' 'hostssl entente entente all scram-sha-256' > "$PGDATA.new/pg_hba.conf"
  printf '%s\n' 'CREATE ROLE entente LOGIN' 'CREATE DATABASE entente OWNER entente' | alone "$PGDATA.new"
  mv "$PGDATA.new" "$PGDATA"
fi
# Kubernetes may have opened it to the group, which PostgreSQL refuses.
chmod 700 "$PGDATA"
# After a crash it names a process id that is this script's now. No other pod has the volume.
rm -f "$PGDATA/postmaster.pid"
# Set there and below too, each would be logged as an error when a new certificate is loaded.
sed -i -E '/^(listen_addresses|max_connections|unix_socket_directories) /d' "$PGDATA/postgresql.conf"
# At every start, since the volume may outlive the Secret.
echo "ALTER ROLE entente PASSWORD '$PASSWORD'" | alone "$PGDATA"

exec postgres -c listen_addresses="$LISTEN_ADDRESS" -c max_connections="$MAX_CONNECTIONS" \
  -c unix_socket_directories="$PGHOST" \
  -c ssl=on -c ssl_cert_file="$TLS_FOLDER/tls.crt" -c ssl_key_file="$TLS_FOLDER/tls.key"
