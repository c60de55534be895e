# The working tree's image.
build_image "$REPOSITORY" current
