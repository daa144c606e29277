(** The queue drops only what cannot be among the first k, whatever comes later. *)

From Nigh Require Export model.Search lemmas.Quickselect.

Lemma precedes_true a b : precedes a b = true <-> (fst a < fst b \/ fst a = fst b /\ snd a < snd b)%Z.
Proof. unfold precedes. now rewrite orb_true_iff, andb_true_iff, !Z.ltb_lt, Z.eqb_eq. Qed.

Lemma precedes_false a b : precedes a b = false <-> (fst b < fst a \/ fst a = fst b /\ snd b <= snd a)%Z.
Proof. rewrite <- not_true_iff_false, precedes_true. lia. Qed.

Lemma precedes_order : strict_weak_order precedes.
Proof. split; intros *; rewrite ?precedes_true, ?precedes_false; lia. Qed.

Notation sort := (insertion_sort precedes).

Lemma ascending_unique a : forall b,
  Permutation a b -> ascending precedes a -> ascending precedes b -> a = b.
Proof.
  induction a as [|x a IH]; intros [|y b] P; try (now apply Permutation_length in P).
  intros [X A] [Y B]. assert (x = y) as <-; [|f_equal; eauto using Permutation_cons_inv].
  assert (In x (y :: b)) as [|I%Y] by (rewrite <- P; now left); [easy|].
  assert (In y (x :: a)) as [|J%X] by (rewrite P; now left); [easy|].
  rewrite precedes_false in *. destruct x, y; simpl in *; f_equal; lia.
Qed.

Lemma sort_permutation a b : Permutation a b -> sort a = sort b.
Proof.
  intros. apply ascending_unique; auto using sort_ascending, precedes_order. now rewrite !sort_permutes.
Qed.

(** How many of [l] come no later than [x]. *)
Definition ahead (x : neighbor) (l : list neighbor) := length (filter (fun y => negb (precedes x y)) l).

Lemma ahead_app x a b : ahead x (a ++ b) = ahead x a + ahead x b.
Proof. unfold ahead. now rewrite filter_app, app_length. Qed.

Lemma ahead_all x l : (forall y, In y l -> precedes x y = false) -> ahead x l = length l.
Proof. intros H. unfold ahead. rewrite filter_all; [easy|]. intros. now rewrite H. Qed.

Lemma insert_behind x l : forall n,
  ascending precedes l -> n <= ahead x l -> firstn n (insert precedes x l) = firstn n l.
Proof.
  unfold ahead. induction l as [|y l IH]; intros [|n]; try easy; simpl. intros [Y S].
  destruct (precedes x y) eqn:E; simpl; [|intros; rewrite IH; auto; lia].
  rewrite filter_none; [easy|]. intros z Z%Y. apply negb_false_iff.
  rewrite precedes_true, precedes_false in *. lia.
Qed.

Lemma reaches_less l a b : (a <= b)%Z -> reaches l b = true -> reaches l a = true.
Proof. destruct l; simpl; [|easy]. rewrite !Z.leb_le. lia. Qed.

Section Queue.
  Context (tune : tuning) (q : query) (wants_some : 0 < k q).

  (** The two lead to the same answer, whatever is added to both. *)
  Definition same (a b : list neighbor) :=
    forall later, firstn (k q) (sort (a ++ later)) = firstn (k q) (sort (b ++ later)).

  #[export] Instance same_equivalence : Equivalence same.
  Proof. unfold same. split; red; congruence. Qed.

  Lemma same_permutation a b : Permutation a b -> same a b.
  Proof. intros P later. f_equal. apply sort_permutation. now rewrite P. Qed.

  Lemma same_app a b c : same a b -> same (a ++ c) (b ++ c).
  Proof. intros H later. rewrite <- !app_assoc. apply H. Qed.

  Definition useless (kept : list neighbor) (x : neighbor) := same (kept ++ [x]) kept.

  Lemma useless_behind kept x : k q <= ahead x kept -> useless kept x.
  Proof.
    intros H later. rewrite (sort_permutation _ (x :: kept ++ later)).
    - apply insert_behind; [apply sort_ascending, precedes_order|].
      unfold ahead. fold (sort (kept ++ later)). rewrite sort_permutes, filter_app, app_length.
      unfold ahead in H. lia.
    - now rewrite <- app_assoc, Permutation_middle.
  Qed.

  Lemma useless_app kept more x : useless kept x -> useless (kept ++ more) x.
  Proof.
    intros H. unfold useless. etransitivity; [|apply same_app, H].
    apply same_permutation. rewrite <- !app_assoc. apply Permutation_app_head, Permutation_app_comm.
  Qed.

  Lemma useless_same a b x : same a b -> useless a x -> useless b x.
  Proof. intros S H. unfold useless in *. now rewrite <- (same_app _ _ _ S), H. Qed.

  Lemma drop_useless kept dropped : (forall x, In x dropped -> useless kept x) -> same (kept ++ dropped) kept.
  Proof.
    induction dropped as [|x dropped IH] using rev_ind; intros H; [now rewrite app_nil_r|].
    rewrite app_assoc. etransitivity; [apply useless_app|apply IH]; auto with datatypes.
  Qed.

  (** The limit is within [max_distance], and what lies between the two is useless. *)
  Definition is_tight (it : queue) :=
    (forall raw, reaches (limit it) raw = true -> reaches (max_distance q) raw = true) /\
    (forall x, reaches (limit it) (fst x) = false -> reaches (max_distance q) (fst x) = true ->
       useless (candidates it) x).

  Lemma tighten_limit_correct it : is_tight it ->
    is_tight (tighten_limit tune q it) /\ same (candidates (tighten_limit tune q it)) (candidates it).
  Proof.
    intros [Within Beyond]. unfold tighten_limit. destruct (Nat.ltb_spec (length (candidates it)) (k q)); [easy|].
    destruct (quick_select_selects (pivots tune) _ precedes_order (candidates it) (k q - 1))
      as (front & last & back & -> & P & L & Front & Back); [lia|].
    rewrite <- L, nth_middle. unfold is_tight. cbn [candidates limit].
    set (best := front ++ [last]). assert (K : length best = k q) by (unfold best; rewrite app_length; simpl; lia).
    replace (front ++ last :: back) with (best ++ back) in * by (unfold best; now rewrite <- app_assoc).
    assert (Behind : forall x, precedes x last = false -> useless best x).
    { intros x X. apply useless_behind. rewrite ahead_all; [lia|].
      intros y [Y%Front|[<-|[]]]%in_app_or; [|easy]. eapply precedes_order; eauto. }
    assert (Best : same (best ++ back) best) by (apply drop_useless; auto).
    set (kept := if is_full _ _ then _ else _).
    assert (Kept : same kept best) by (unfold kept; destruct is_full; [now rewrite <- K, firstn_exact|easy]).
    assert (Old : same (candidates it) kept) by now rewrite Kept, <- (same_permutation _ _ P).
    split; [|easy]. destruct (reaches (limit it) (fst last)) eqn:R; split; eauto using useless_same; simpl.
    - intros raw ?%Z.leb_le. eauto using reaches_less.
    - intros x X%Z.leb_gt _. apply (useless_same best); [easy|]. apply Behind, precedes_false. auto.
  Qed.

  Lemma insert_bounded_correct offered it : is_tight it ->
    is_tight (insert_bounded tune q offered it) /\
    same (candidates (insert_bounded tune q offered it)) (candidates it ++ offered).
  Proof. intros [? ?]. apply tighten_limit_correct. split; simpl; auto using useless_app. Qed.
End Queue.
