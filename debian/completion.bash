#!/bin/bash
# Bash completion for graft. Commands and options come from its own help.

_graft() {
	local graft=${COMP_WORDS[0]} typed=${COMP_WORDS[COMP_CWORD]} command=() help word words
	help=$("$graft" --help)
	for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
		grep -qE "^  ${word//[^a-z-]/_} " <<<"$help" || continue
		command+=("$word")
		help=$("$graft" "${command[@]}" --help)
	done
	if [[ $typed == -* ]]; then
		words=$(grep -oE -- '--[a-z][a-z0-9-]*' <<<"$help")
	elif [[ ${command[*]} == show ]]; then
		words='links counters beacons segments trust gateways metrics'
	else
		words=$(sed -n 's/^  \([a-z][a-z-]*\) .*/\1/p' <<<"$help")
	fi
	mapfile -t COMPREPLY < <(compgen -W "$words" -- "$typed")
}

complete -o default -F _graft graft
