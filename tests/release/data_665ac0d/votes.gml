graph [
  node [ id 1 vote 5 ]
  node [ id 2 vote 3 ]
  edge [ source 1 target 2 cost 4 ]
]
