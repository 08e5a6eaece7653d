#!/bin/sh
# Without nosniff, the NUL separators make a browser download the page.
printf 'Content-Type: text/plain; charset=utf-8\nX-Content-Type-Options: nosniff\n\n'
exec env --null
