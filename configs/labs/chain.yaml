# The smallest network with a transit AS: core, transit and leaf in a row.
ases:
  1-ff00:0:110: {core: true}
  1-ff00:0:111:
  1-ff00:0:112:

links: # `link` says what `to` is to `from`; the interface ID follows the '#'
  - {from: "1-ff00:0:110#1", to: "1-ff00:0:111#41", link: child}
  - {from: "1-ff00:0:111#2", to: "1-ff00:0:112#42", link: child}
