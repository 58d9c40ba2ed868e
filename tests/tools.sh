# shellcheck shell=bash
# Finds the outside tools that Wane's scripts need, and installs those that are missing.
# Source it from bash. Everything it reports goes to stderr.

wasm_target=wasm32-unknown-unknown

say() { echo "$*" >&2; }

have() { command -v "$1" >/dev/null; }

as_root() {
  if [[ $EUID -eq 0 ]]; then "$@"; else sudo "$@"; fi
}

apt_install() {
  if ! have apt-get; then
    say "There is no apt-get here. Install these yourself, then run this again: $*"
    return 1
  fi
  say "Installing Debian packages: $*"
  as_root apt-get update -qq >&2
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "$@" >&2
}

# need COMMAND PACKAGE
need() { have "$1" || apt_install "$2"; }

# Without a route to its server, rustup waits for minutes before it gives up.
try_rustup() {
  have rustup || return 1
  say "Installing with: rustup $*"
  if have timeout; then timeout "${WANE_RUSTUP_TIMEOUT:-45}" rustup "$@" >&2; else rustup "$@" >&2; fi
}

has_wasm_target() {
  local libraries
  libraries=$("$1" --print target-libdir --target "$wasm_target" 2>/dev/null) &&
    compgen -G "$libraries/libstd-*.rlib" >/dev/null
}

# Debian 12 packages a current rustc and its library's source, but no wasm32 build of that library.
install_debian_wasm_target() (
  [[ -x /usr/bin/cargo && -d /usr/lib/rustlib/src/rust/library ]] ||
    apt_install rustc-web cargo-web rust-web-src

  # Nor does it package the linker, so borrow the one in the default toolchain.
  host=$(/usr/bin/rustc --print host-tuple)
  linker=/usr/lib/rustlib/$host/bin/rust-lld
  if [[ ! -x $linker ]]; then
    borrowed=$(rustc --print sysroot)/lib/rustlib/$host/bin/rust-lld
    if [[ ! -x $borrowed ]]; then
      say "There is no rust-lld to link Wasm with. Install Rust from https://rustup.rs."
      exit 1
    fi
    as_root mkdir -p "${linker%/*}"
    as_root ln -sf "$borrowed" "$linker"
  fi

  say "Building Rust's standard library for $wasm_target, once. This takes a few minutes."
  scratch=$(mktemp -d)
  trap 'rm -rf "$scratch"' EXIT
  cd "$scratch" || exit
  mkdir src
  touch src/lib.rs
  printf '%s\n' '[package]' 'name = "empty"' 'edition = "2024"' \
    '[profile.release]' 'panic = "abort"' >Cargo.toml
  RUSTC_BOOTSTRAP=1 RUSTC=/usr/bin/rustc RUSTFLAGS="-Cembed-bitcode=yes -Zforce-unstable-if-unmarked" \
    /usr/bin/cargo build --release --target "$wasm_target" --target-dir target \
    -Zbuild-std=std,panic_abort >&2

  libraries=/usr/lib/rustlib/$wasm_target/lib
  built=()
  while IFS= read -r file; do built+=("$file"); done < <(
    find "target/$wasm_target/release" \( -name '*.rlib' -o -name '*.rmeta' \) ! -name 'libempty*'
  )
  as_root mkdir -p "$libraries"
  as_root cp "${built[@]}" "$libraries"
)

# Exports WANE_WASM_RUSTC, the path of a rustc that can build plugins.
need_wasm_rustc() {
  local default
  default=$("${RUSTC:-rustc}" --print sysroot)/bin/rustc
  for WANE_WASM_RUSTC in ${WANE_WASM_RUSTC:+"$WANE_WASM_RUSTC"} "$default" /usr/bin/rustc; do
    export WANE_WASM_RUSTC
    if has_wasm_target "$WANE_WASM_RUSTC"; then return; fi
  done

  say "Rust's $wasm_target target is missing."
  if try_rustup target add "$wasm_target" && has_wasm_target "$default"; then
    WANE_WASM_RUSTC=$default
  else
    say "rustup could not add it, so Debian's packages will."
    install_debian_wasm_target
    WANE_WASM_RUSTC=/usr/bin/rustc
  fi
}

need_wasm_clang() {
  need clang clang
  have "$(clang --target=wasm32 -print-prog-name=wasm-ld)" || apt_install lld
}

node_is_at_least() { [[ $(node -p 'parseInt(process.versions.node)') -ge $1 ]]; }

# Debian 12's Node.js is too old for AssemblyScript, so it only serves to fetch a newer one.
need_node() {
  need npm npm
  if node_is_at_least 20; then return; fi
  local prefix
  prefix=$(mkdir -p "${CARGO_TARGET_DIR:-target}/node" && cd "$_" && pwd)
  if [[ ! -x $prefix/node_modules/.bin/node ]]; then
    say "Installing Node.js 22 in $prefix"
    npm install --prefix "$prefix" --no-audit --no-fund node@22 >&2
  fi
  export PATH=$prefix/node_modules/.bin:$PATH
}

# need_npm_packages DIRECTORY
need_npm_packages() {
  need_node
  if [[ $1/package-lock.json -nt $1/node_modules/.package-lock.json ]]; then
    say "Installing the npm packages of $1"
    npm ci --prefix "$1" --include=dev --ignore-scripts --no-audit --no-fund >&2
  fi
}

need_assemblyscript() { need_npm_packages plugins/examples/assemblyscript; }

# The console's tests use WANE_CHROMIUM, or else the chromium on PATH.
need_browser() {
  [[ -n ${WANE_CHROMIUM:-} ]] || need chromium chromium
  need_npm_packages tests/console
}

# Debian's redis-server package starts a service, and its program is only a link to one in
# redis-tools, which goes by the name that it is called by. So make that link here.
need_redis() {
  need redis-cli redis-tools
  if have redis-server; then return; fi
  need redis-check-rdb redis-tools
  local links
  links=$(mkdir -p "${CARGO_TARGET_DIR:-target}/redis" && cd "$_" && pwd)
  ln -sf "$(command -v redis-check-rdb)" "$links/redis-server"
  export PATH=$links:$PATH
}

# Installs those of the packages that are missing, in one go.
need_debian() {
  local package missing=()
  for package in "$@"; do
    [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
      missing+=("$package")
  done
  [[ ${#missing[@]} -eq 0 ]] || apt_install "${missing[@]}"
}

# Unpacks packages into target/debian, without what they depend on.
unpack_debian() (
  root=$(mkdir -p "${CARGO_TARGET_DIR:-target}" && cd "$_" && pwd)/debian
  if [[ -f $root/packages && $(<"$root/packages") == "$*" ]]; then exit; fi
  say "Unpacking Debian packages in $root: $*"
  rm -rf "$root"
  mkdir "$root"
  cd "$root" || exit
  download=(apt-get download -qq -o APT::Sandbox::User=root "$@")
  "${download[@]}" >&2 || { as_root apt-get update -qq && "${download[@]}"; } >&2
  for archive in *.deb; do dpkg-deb --extract "$archive" .; done
  echo "$*" >packages
)

# The PHP and Ruby libraries that tests/clients runs, Prometheus, its exporter for Redis, and nginx.
# Arguments are more packages to install with them.
need_debian_clients() {
  need_debian php-cli php-redis php-predis php-illuminate-{cache,config,container,redis} \
    php-symfony-{cache,rate-limiter} ruby ruby-{activesupport,rack-attack,redis} "$@"
  # Installing these would start services: their own, and a Redis that redis-store asks for.
  unpack_debian nginx prometheus prometheus-redis-exporter ruby-redis-rack ruby-redis-store
}

venv=${CARGO_TARGET_DIR:-target}/venv

need_python_packages() {
  local pinned=tests/clients/requirements.txt
  if cmp -s "$pinned" "$venv/requirements.txt"; then return; fi
  python3 -c 'import ensurepip' 2>/dev/null || apt_install python3-venv
  if ! python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    say "The Redis clients' tests need Python 3.11 or later as python3."
    return 1
  fi
  say "Installing Python packages in $venv"
  python3 -m venv --clear "$venv"
  "$venv/bin/pip" install --quiet --disable-pip-version-check --requirement "$pinned" >&2
  cp "$pinned" "$venv/requirements.txt"
}

# Exports WANE_VALKEY, the path of a valkey-server. Debian 12 has none, but conda-forge does.
need_valkey() {
  local prefix
  prefix=$(mkdir -p "${CARGO_TARGET_DIR:-target}" && cd "$_" && pwd)/valkey
  if [[ ! -x $prefix/bin/valkey-server ]] && ! have valkey-server; then
    if have micromamba; then
      say "Installing Valkey in $prefix"
      micromamba create --quiet --yes --prefix "$prefix" --channel conda-forge valkey-server >&2
    else
      apt_install valkey-server
    fi
  fi
  WANE_VALKEY=$(PATH=$PATH:$prefix/bin command -v valkey-server)
  export WANE_VALKEY
}
