# The last release's chart and image, from the repository's history.
rm -rf released
mkdir released
git -C "$REPOSITORY" archive a83c25b | tar --extract --directory released
build_image released released
