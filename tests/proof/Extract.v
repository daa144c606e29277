(** The model as OCaml, for [answers.ml]. Its integers stay Coq's own, which cannot overflow. *)

From Coq Require Import Extraction ExtrOcamlBasic.
From Nigh Require Import model.Search model.Editor.

Extraction "extracted.ml" apply empty knn_search metric_of.
