#!/bin/sh
# Start a throwaway PostgreSQL server on loopback, run workers.py against it, and remove it.
# Arguments go to workers.py. PYTHON, PG_BIN and PG_PORT override the defaults below.
set -eu

python=${PYTHON:-python3}
bin=${PG_BIN:-$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -n 1)}
if [ ! -x "$bin/initdb" ]; then
    echo "no initdb in $bin; install PostgreSQL (apt install postgresql) or set PG_BIN" >&2
    exit 1
fi
free_port='import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])'
port=${PG_PORT:-$("$python" -c "$free_port")}
password=$("$python" -c 'import secrets; print(secrets.token_hex(16))')

folder=$(mktemp -d)
printf '%s\n' "$password" >"$folder/password"
as_owner=
if [ "$(id -u)" -eq 0 ]; then  # PostgreSQL refuses to run as root.
    chown -R postgres "$folder"
    as_owner="runuser -u postgres --"
fi
server() {
    program=$1
    shift
    (cd "$folder" && $as_owner "$bin/$program" --pgdata "$folder/data" "$@" >/dev/null)
}
clean_up() {
    if [ -f "$folder/data/postmaster.pid" ]; then server pg_ctl stop --mode fast; fi
    rm -rf "$folder"
}
trap clean_up EXIT
trap 'exit 130' INT TERM

server initdb --username optuna --auth scram-sha-256 --pwfile "$folder/password" --encoding UTF8
server pg_ctl start --log "$folder/log" --options "-h 127.0.0.1 -p $port -k $folder"

PGPASSWORD=$password "$python" "$(dirname "$0")/workers.py" \
    "postgresql+psycopg://optuna@127.0.0.1:$port/postgres" "$@"
